# The flexible Envisat, with a limit on its swing.
defaults: [flexible, _self_]
spacecraft:
  requirement: {swing_deg: 1}
lqr: null  # tuned on first use

defaults: [td3, _self_]
_target_: mylab.MyTD3
huber_delta: 1.0
actor: {_target_: mylab.Normed, width: 64}
critic: {_target_: mylab.Normed, width: 64}

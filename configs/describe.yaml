# It takes the keys of adr train, and prints the spacecraft of that run and how long the run will take.
defaults: [train, _self_]

hydra:
  job:
    name: describe
  run:
    dir: .
  help:
    template: |
      Check a spacecraft file: python -m adr.describe spacecraft=FILE

      It prints the spacecraft as it was understood, and how long training on it will take. It writes nothing.
      Add the words of the run that you have in mind, such as agent=ppo.

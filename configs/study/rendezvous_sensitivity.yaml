# @package _global_
# Altitude, distance with keep-out radius, and spin, from the nominal start.
defaults:
  - _study
  - _self_
  - override /agent: ppo
  - override /env: rendezvous

steps: 400000
collection: {episode_steps: 60}
agent: {anneal_steps: 400000}
evaluation: {every: 20000, episodes: 1, final_episodes: 1}
env: {start_spread: 0, spin_deg_s: 0, actuation_s: 1, shrink_m_s: 1, floor_m: "${env.keep_out_m}"}

hydra:
  sweeper:
    params:
      ++env: >-
        {altitude_km:800},{altitude_km:400},{altitude_km:600},{altitude_km:1000},{altitude_km:2000},
        {distance_m:10,keep_out_m:2},{distance_m:10,keep_out_m:10},
        {distance_m:20,keep_out_m:2},{distance_m:20,keep_out_m:5},{distance_m:20,keep_out_m:10},
        {distance_m:30,keep_out_m:2},{distance_m:30,keep_out_m:5},{distance_m:30,keep_out_m:10},
        {distance_m:40,keep_out_m:2},{distance_m:40,keep_out_m:5},{distance_m:40,keep_out_m:10},
        {distance_m:50,keep_out_m:2},{distance_m:50,keep_out_m:5},{distance_m:50,keep_out_m:10},
        {spin_deg_s:1.25},{spin_deg_s:2.5}
      seed: 0,1,2

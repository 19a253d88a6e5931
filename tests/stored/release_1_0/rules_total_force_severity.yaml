# IT2-FNN rules, in real units. Edit them, then run `gaitlens rules apply`.
# A condition holds fully at its centre and fades over its width, which is given as [lower, upper].
# A rule is as strong as its weakest condition. `then` gives each class's share, adding up to 1.
# Values outside a feature's range count as the nearer end of it.
# You may change any number, delete conditions, and add or delete rules.
format_version: 1
layout: total_force
task: severity
features:
  swing_time_cv_pct: {means: swing time variation, unit: '%', range: [2.527, 10.61]}
  force_timing_sd_pct: {means: timing of the load (variability), unit: '%', range: [0.4203, 0.9876]}
  swing_sd_pct: {means: swing share (variability), unit: '%', range: [0.7123, 2.881]}
  swing_time_sd_s: {means: swing time (variability), unit: s, range: [0.01001, 0.04649]}
  long_swing_cv_pct: {means: longer swing variation, unit: '%', range: [2.411, 10.03]}
  short_swing_cv_pct: {means: shorter swing variation, unit: '%', range: [2.395, 10.66]}
  stride_time_cv_pct: {means: stride time variation, unit: '%', range: [1.773, 5.1]}
  stance_time_sd_s: {means: stance time (variability), unit: s, range: [0.01407, 0.0627]}
rules:
- rule: 1
  if:
    swing_time_cv_pct: {centre: 3.274, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.5566, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 0.9247, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.01283, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 3.247, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 3.301, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 2.2, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.0178, width: [0.01702, 0.02918]}
  then: {'2': 0.0006, '2.5': 0.9985, '3': 0.0009}
- rule: 2
  if:
    swing_time_cv_pct: {centre: 5.842, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.8589, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 1.839, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.02513, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 5.747, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 5.903, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 3.645, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.03829, width: [0.01702, 0.02918]}
  then: {'2': 0.0032, '2.5': 0.0073, '3': 0.9895}
- rule: 3
  if:
    swing_time_cv_pct: {centre: 3.537, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.6397, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 1.029, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.0145, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 3.568, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 3.513, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 2.411, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.02034, width: [0.01702, 0.02918]}
  then: {'2': 0.9916, '2.5': 0.0054, '3': 0.003}
- rule: 4
  if:
    swing_time_cv_pct: {centre: 9.002, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.898, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 2.603, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.04127, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 8.81, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 8.609, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 3.842, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.05059, width: [0.01702, 0.02918]}
  then: {'2': 0.003, '2.5': 0.0048, '3': 0.9922}
- rule: 5
  if:
    swing_time_cv_pct: {centre: 3.826, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.7239, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 1.055, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.01523, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 3.899, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 3.784, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 2.62, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.02024, width: [0.01702, 0.02918]}
  then: {'2': 0.0021, '2.5': 0.0056, '3': 0.9923}
- rule: 6
  if:
    swing_time_cv_pct: {centre: 10.41, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.9403, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 2.846, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.04566, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 9.762, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 10.22, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 4.978, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.05995, width: [0.01702, 0.02918]}
  then: {'2': 0.0013, '2.5': 0.0017, '3': 0.997}
- rule: 7
  if:
    swing_time_cv_pct: {centre: 2.808, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.465, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 0.8076, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.01161, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 2.823, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 2.787, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 1.975, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.01673, width: [0.01702, 0.02918]}
  then: {'2': 0.9977, '2.5': 0.0015, '3': 0.0008}
- rule: 8
  if:
    swing_time_cv_pct: {centre: 4.977, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.6582, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 1.44, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.02012, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 4.98, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 4.973, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 3.251, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.03026, width: [0.01702, 0.02918]}
  then: {'2': 0.0013, '2.5': 0.9966, '3': 0.0021}
- rule: 9
  if:
    swing_time_cv_pct: {centre: 4.397, width: [2.831, 4.853]}
    force_timing_sd_pct: {centre: 0.5897, width: [0.1985, 0.3404]}
    swing_sd_pct: {centre: 1.285, width: [0.7591, 1.301]}
    swing_time_sd_s: {centre: 0.01836, width: [0.01277, 0.02189]}
    long_swing_cv_pct: {centre: 4.3, width: [2.666, 4.57]}
    short_swing_cv_pct: {centre: 4.497, width: [2.891, 4.957]}
    stride_time_cv_pct: {centre: 2.984, width: [1.164, 1.996]}
    stance_time_sd_s: {centre: 0.0273, width: [0.01702, 0.02918]}
  then: {'2': 0.987, '2.5': 0.0083, '3': 0.0047}

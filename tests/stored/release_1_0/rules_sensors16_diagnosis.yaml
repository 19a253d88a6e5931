# IT2-FNN rules, in real units. Edit them, then run `gaitlens rules apply`.
# A condition holds fully at its centre and fades over its width, which is given as [lower, upper].
# A rule is as strong as its weakest condition. `then` gives each class's share, adding up to 1.
# Values outside a feature's range count as the nearer end of it.
# You may change any number, delete conditions, and add or delete rules.
format_version: 1
layout: sensors16
task: diagnosis
features:
  cop_forward_landing_pct: {means: forward pressure at landing, unit: '%', range: [12.1, 23.07]}
  cop_forward_loading_pct: {means: forward pressure at loading, unit: '%', range: [27.17, 38.13]}
  cop_forward_landing_diff_pct: {means: forward pressure at landing (asymmetry), unit: '%', range: [0.6997, 6.456]}
  swing_time_cv_pct: {means: swing time variation, unit: '%', range: [2.131, 4.395]}
  heel_peak_bw: {means: heel force, unit: BW, range: [0.6076, 0.8986]}
  swing_asymmetry_pct: {means: swing asymmetry, unit: '%', range: [0.6088, 6.911]}
  cop_forward_late_midstance_sd_pct: {means: forward pressure at late midstance (variability), unit: '%', range: [2.199, 4.651]}
  long_swing_cv_pct: {means: longer swing variation, unit: '%', range: [2.063, 4.385]}
  midfoot_peak_diff_bw: {means: midfoot force (asymmetry), unit: BW, range: [0.01528, 0.1061]}
  cop_forward_loading_diff_pct: {means: forward pressure at loading (asymmetry), unit: '%', range: [0.9677, 7.121]}
rules:
- rule: 1
  if:
    cop_forward_landing_pct: {centre: 21.75, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 36.39, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 5.109, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 4.222, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.6393, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 5.661, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 3.902, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 4.192, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.04077, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 5.482, width: [1.231, 2.153]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 2
  if:
    cop_forward_landing_pct: {centre: 16.55, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 32.16, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 1.972, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 2.951, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.736, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 2.254, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 3.718, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 2.966, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.04373, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 2.614, width: [1.231, 2.153]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 3
  if:
    cop_forward_landing_pct: {centre: 18.54, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 33.82, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 3.687, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 3.396, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.7161, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 4.301, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 3.078, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 3.395, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.06492, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 3.879, width: [1.231, 2.153]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 4
  if:
    cop_forward_landing_pct: {centre: 20.3, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 36.21, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 5.244, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 2.628, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.6908, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 3.878, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 2.52, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 2.586, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.08739, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 5.968, width: [1.231, 2.153]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 5
  if:
    cop_forward_landing_pct: {centre: 13.26, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 28.7, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 1.576, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 2.44, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.8464, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 2.318, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 3.536, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 2.418, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.03002, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 2.207, width: [1.231, 2.153]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 6
  if:
    cop_forward_landing_pct: {centre: 21.64, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 36.68, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 5.881, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 3.538, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.6456, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 5.884, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 2.576, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 3.475, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.05892, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 6.421, width: [1.231, 2.153]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 7
  if:
    cop_forward_landing_pct: {centre: 13.74, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 28.8, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 2.168, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 2.479, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.851, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 2.004, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 3.773, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 2.429, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.06944, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 2.905, width: [1.231, 2.153]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 8
  if:
    cop_forward_landing_pct: {centre: 15.95, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 31.65, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 2.344, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 2.834, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.798, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 2.733, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 3.145, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 2.782, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.069, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 3.169, width: [1.231, 2.153]}
  then: {typical: 0.6087, parkinsonian: 0.3913}
- rule: 9
  if:
    cop_forward_landing_pct: {centre: 17.08, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 32.36, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 2.498, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 3.91, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.7116, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 3.14, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 3.618, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 3.872, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.05474, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 2.771, width: [1.231, 2.153]}
  then: {typical: 0.2534, parkinsonian: 0.7466}
- rule: 10
  if:
    cop_forward_landing_pct: {centre: 20.07, width: [2.194, 3.839]}
    cop_forward_loading_pct: {centre: 35.53, width: [2.193, 3.838]}
    cop_forward_landing_diff_pct: {centre: 3.434, width: [1.151, 2.015]}
    swing_time_cv_pct: {centre: 3.922, width: [0.4529, 0.7926]}
    heel_peak_bw: {centre: 0.6698, width: [0.0582, 0.1018]}
    swing_asymmetry_pct: {centre: 3.078, width: [1.26, 2.206]}
    cop_forward_late_midstance_sd_pct: {centre: 3.127, width: [0.4903, 0.8581]}
    long_swing_cv_pct: {centre: 3.922, width: [0.4646, 0.813]}
    midfoot_peak_diff_bw: {centre: 0.0794, width: [0.01816, 0.03177]}
    cop_forward_loading_diff_pct: {centre: 3.799, width: [1.231, 2.153]}
  then: {typical: 0.0, parkinsonian: 1.0}

# IT2-FNN rules, in real units. Edit them, then run `gaitlens rules apply`.
# A condition holds fully at its centre and fades over its width, which is given as [lower, upper].
# A rule is as strong as its weakest condition. `then` gives each class's share, adding up to 1.
# Values outside a feature's range count as the nearer end of it.
# You may change any number, delete conditions, and add or delete rules.
format_version: 1
layout: total_force
task: diagnosis
features:
  dip_bw: {means: midstance dip, unit: BW, range: [0.07924, 0.1571]}
  first_peak_bw: {means: landing force, unit: BW, range: [1.002, 1.069]}
  loading_rate_bw_per_s: {means: loading rate, unit: BW/s, range: [10.06, 11.79]}
  valley_bw: {means: midstance force, unit: BW, range: [0.8607, 0.8964]}
  swing_pct: {means: swing share, unit: '%', range: [36.79, 38.53]}
  stance_time_s: {means: stance time, unit: s, range: [0.6627, 0.7132]}
  force_timing_pct: {means: timing of the load, unit: '%', range: [48.33, 48.84]}
  stride_time_s: {means: stride time, unit: s, range: [1.078, 1.128]}
  unloading_rate_bw_per_s: {means: unloading rate, unit: BW/s, range: [7.224, 7.908]}
  swing_time_cv_pct: {means: swing time variation, unit: '%', range: [2.485, 4.481]}
rules:
- rule: 1
  if:
    dip_bw: {centre: 0.1513, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.063, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 11.64, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8661, width: [0.007147, 0.01251]}
    swing_pct: {centre: 38.34, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.6676, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.43, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.082, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.852, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 2.554, width: [0.3992, 0.6985]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 2
  if:
    dip_bw: {centre: 0.08258, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.003, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 10.1, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8937, width: [0.007147, 0.01251]}
    swing_pct: {centre: 36.81, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.7126, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.84, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.127, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.251, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 4.384, width: [0.3992, 0.6985]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 3
  if:
    dip_bw: {centre: 0.1545, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.064, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 11.63, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8607, width: [0.007147, 0.01251]}
    swing_pct: {centre: 38.06, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.6729, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.33, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.086, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.706, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 2.647, width: [0.3992, 0.6985]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 4
  if:
    dip_bw: {centre: 0.0835, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.01, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 10.35, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8964, width: [0.007147, 0.01251]}
    swing_pct: {centre: 36.93, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.6999, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.79, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.109, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.364, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 3.764, width: [0.3992, 0.6985]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 5
  if:
    dip_bw: {centre: 0.07924, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.002, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 10.06, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8964, width: [0.007147, 0.01251]}
    swing_pct: {centre: 36.8, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.7106, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.84, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.124, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.278, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 3.415, width: [0.3992, 0.6985]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 6
  if:
    dip_bw: {centre: 0.1571, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.069, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 11.79, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8634, width: [0.007147, 0.01251]}
    swing_pct: {centre: 38.53, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.6627, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.35, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.078, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.908, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 2.485, width: [0.3992, 0.6985]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 7
  if:
    dip_bw: {centre: 0.08695, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.009, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 10.24, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8881, width: [0.007147, 0.01251]}
    swing_pct: {centre: 36.79, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.7132, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.71, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.128, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.224, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 3.894, width: [0.3992, 0.6985]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 8
  if:
    dip_bw: {centre: 0.08601, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.01, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 10.32, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8918, width: [0.007147, 0.01251]}
    swing_pct: {centre: 36.89, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.7068, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.73, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.12, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.325, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 4.481, width: [0.3992, 0.6985]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 9
  if:
    dip_bw: {centre: 0.1547, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.069, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 11.74, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8644, width: [0.007147, 0.01251]}
    swing_pct: {centre: 38.27, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.6684, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.34, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.082, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.812, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 2.651, width: [0.3992, 0.6985]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 10
  if:
    dip_bw: {centre: 0.1524, width: [0.01557, 0.02725]}
    first_peak_bw: {centre: 1.065, width: [0.01352, 0.02366]}
    loading_rate_bw_per_s: {centre: 11.79, width: [0.346, 0.6055]}
    valley_bw: {centre: 0.8683, width: [0.007147, 0.01251]}
    swing_pct: {centre: 38.53, width: [0.3485, 0.6099]}
    stance_time_s: {centre: 0.6627, width: [0.01011, 0.01769]}
    force_timing_pct: {centre: 48.43, width: [0.1024, 0.1791]}
    stride_time_s: {centre: 1.078, width: [0.009993, 0.01749]}
    unloading_rate_bw_per_s: {centre: 7.908, width: [0.1367, 0.2392]}
    swing_time_cv_pct: {centre: 2.485, width: [0.3992, 0.6985]}
  then: {typical: 1.0, parkinsonian: 0.0}

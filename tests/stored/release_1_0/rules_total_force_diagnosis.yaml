# IT2-FNN rules, in real units. Edit them, then run `gaitlens rules apply`.
# A condition holds fully at its centre and fades over its width, which is given as [lower, upper].
# A rule is as strong as its weakest condition. `then` gives each class's share, adding up to 1.
# Values outside a feature's range count as the nearer end of it.
# You may change any number, delete conditions, and add or delete rules.
format_version: 1
layout: total_force
task: diagnosis
features:
  swing_time_cv_pct: {means: swing time variation, unit: '%', range: [2.131, 4.395]}
  swing_asymmetry_pct: {means: swing asymmetry, unit: '%', range: [0.6088, 6.911]}
  long_swing_cv_pct: {means: longer swing variation, unit: '%', range: [2.063, 4.385]}
  first_peak_diff_bw: {means: landing force (asymmetry), unit: BW, range: [0.009791, 0.09837]}
  swing_pct: {means: swing share, unit: '%', range: [35.86, 39.24]}
  valley_diff_bw: {means: midstance force (asymmetry), unit: BW, range: [0.01349, 0.1111]}
  swing_diff_pct: {means: swing share (asymmetry), unit: '%', range: [0.2411, 2.48]}
  short_swing_cv_pct: {means: shorter swing variation, unit: '%', range: [2.096, 4.555]}
  swing_time_diff_s: {means: swing time (asymmetry), unit: s, range: [0.002546, 0.02782]}
  swing_time_sd_s: {means: swing time (variability), unit: s, range: [0.008687, 0.01806]}
rules:
- rule: 1
  if:
    swing_time_cv_pct: {centre: 3.566, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 2.057, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 3.518, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.03036, width: [0.01772, 0.031]}
    swing_pct: {centre: 37.61, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.03494, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 0.7928, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 3.544, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.008785, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.01505, width: [0.001875, 0.003281]}
  then: {typical: 0.948, parkinsonian: 0.052}
- rule: 2
  if:
    swing_time_cv_pct: {centre: 4.195, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 2.113, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 4.109, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.04229, width: [0.01772, 0.031]}
    swing_pct: {centre: 36.43, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.0408, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 0.7456, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 4.271, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.008802, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.01717, width: [0.001875, 0.003281]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 3
  if:
    swing_time_cv_pct: {centre: 4.259, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 6.515, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 4.168, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.05789, width: [0.01772, 0.031]}
    swing_pct: {centre: 36.34, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.06269, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 2.323, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 4.354, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.02626, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.01724, width: [0.001875, 0.003281]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 4
  if:
    swing_time_cv_pct: {centre: 2.408, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 1.342, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 2.333, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.03821, width: [0.01772, 0.031]}
    swing_pct: {centre: 38.71, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.08539, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 0.5349, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 2.5, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.005499, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.009895, width: [0.001875, 0.003281]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 5
  if:
    swing_time_cv_pct: {centre: 2.43, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 4.03, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 2.465, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.03305, width: [0.01772, 0.031]}
    swing_pct: {centre: 38.18, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.03194, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 1.539, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 2.438, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.01662, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.01026, width: [0.001875, 0.003281]}
  then: {typical: 1.0, parkinsonian: 0.0}
- rule: 6
  if:
    swing_time_cv_pct: {centre: 3.926, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 2.544, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 3.957, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.06387, width: [0.01772, 0.031]}
    swing_pct: {centre: 37.7, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.08367, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 0.9544, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 3.821, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.01054, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.01632, width: [0.001875, 0.003281]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 7
  if:
    swing_time_cv_pct: {centre: 3.148, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 6.392, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 3.156, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.06927, width: [0.01772, 0.031]}
    swing_pct: {centre: 37.1, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.05326, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 2.302, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 3.123, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.0256, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.0128, width: [0.001875, 0.003281]}
  then: {typical: 0.0, parkinsonian: 1.0}
- rule: 8
  if:
    swing_time_cv_pct: {centre: 2.69, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 1.646, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 2.718, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.05082, width: [0.01772, 0.031]}
    swing_pct: {centre: 37.98, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.06454, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 0.6433, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 2.686, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.006788, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.01115, width: [0.001875, 0.003281]}
  then: {typical: 0.4809, parkinsonian: 0.5191}
- rule: 9
  if:
    swing_time_cv_pct: {centre: 2.567, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 5.393, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 2.543, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.05265, width: [0.01772, 0.031]}
    swing_pct: {centre: 38.15, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.0809, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 2.011, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 2.609, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.02197, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.01045, width: [0.001875, 0.003281]}
  then: {typical: 0.2289, parkinsonian: 0.7711}
- rule: 10
  if:
    swing_time_cv_pct: {centre: 2.414, width: [0.4529, 0.7926]}
    swing_asymmetry_pct: {centre: 1.423, width: [1.26, 2.206]}
    long_swing_cv_pct: {centre: 2.422, width: [0.4646, 0.813]}
    first_peak_diff_bw: {centre: 0.03705, width: [0.01772, 0.031]}
    swing_pct: {centre: 38.14, width: [0.6777, 1.186]}
    valley_diff_bw: {centre: 0.0365, width: [0.01952, 0.03416]}
    swing_diff_pct: {centre: 0.5505, width: [0.4478, 0.7836]}
    short_swing_cv_pct: {centre: 2.423, width: [0.4918, 0.8606]}
    swing_time_diff_s: {centre: 0.005857, width: [0.005054, 0.008845]}
    swing_time_sd_s: {centre: 0.009961, width: [0.001875, 0.003281]}
  then: {typical: 1.0, parkinsonian: 0.0}

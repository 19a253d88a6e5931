"""Why a model answered as it did: rule firing, filter energy and Shapley values, in words and on the sole."""

"""Many places as one model: the rates of the whole, and each place's deviations from them."""

"""From a `Fit`, or from given rates, to the future."""

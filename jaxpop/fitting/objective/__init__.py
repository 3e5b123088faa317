"""The objective of a fit, its linearisation, and the variances that weigh its parts."""

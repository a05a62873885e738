"""From the runs of a sweep to one forecaster that averages the best of them."""

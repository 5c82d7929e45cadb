"""From seeds to burns that meet every requirement, on the model and then in the truth simulator."""

"""The method: the steps of the chain in order, for each group of deputies."""

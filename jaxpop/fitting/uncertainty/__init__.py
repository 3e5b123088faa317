"""How sure the parameters are: sandwich errors, profiles, the posterior and refits."""

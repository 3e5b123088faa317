"""What a fit knows beyond its counts: the world's age patterns, and estimates of its rates.

Each source of such knowledge reads several laws at once, so it stands beside the model. It has
`penalties_on(model)`, and `replaces`: the names of the laws' own penalties that give way to it.
"""

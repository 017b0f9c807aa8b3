"""Arrays in, candidates out: the structures that find stored vectors near a clip's."""

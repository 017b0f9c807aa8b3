"""What a run settles before it reads any audio: its config, the user's own parts, and a trace of its method."""

"""Changes the speed or the pitch of a sound, and lines two recordings up."""

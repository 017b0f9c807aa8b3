"""Pictures of a match and of a timeline. Importing these modules imports Matplotlib."""

"""Whatever a user gives as sound: files, folders, playlists, arrays and live streams, with their tags."""

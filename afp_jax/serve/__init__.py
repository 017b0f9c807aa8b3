"""`afp serve`: an index behind HTTP and a WebSocket, and a page that listens. It needs the extra `serve`."""

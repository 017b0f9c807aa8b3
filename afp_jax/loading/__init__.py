"""`Model`, and the places that one comes from: a method's name, a folder, a checkpoint or a hub."""

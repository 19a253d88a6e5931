"""Force plates, in C3D files and text exports -> feet."""

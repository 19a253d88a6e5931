"""GaitLens, its requirements and a model -> a bento, and the recipe of its image."""

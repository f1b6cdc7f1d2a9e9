"""The matrix-free back end for media: faces in arrays, and no indices."""

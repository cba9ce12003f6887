"""Studies made from other studies: cropped, binned, rescaled, or one less another."""

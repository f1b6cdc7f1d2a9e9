"""The back end for 3D images of pores: the cells go eight at a time, in blocks of 2x2x2."""

"""The finest level of a 3D image of pores: the cells go eight at a time, in blocks of 2x2x2."""

"""The finest level of a 3D image of pores, whose cells go eight at a time, in 2x2x2 bricks."""

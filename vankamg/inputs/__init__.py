"""Reading what users pass: checks, units, labelled axes, and the copies that a problem keeps."""

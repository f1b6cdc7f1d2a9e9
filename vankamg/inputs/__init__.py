"""Reading what users pass: checks, units, axis names, and the copies that a problem keeps."""

"""What a permeability needs beyond the flow itself."""

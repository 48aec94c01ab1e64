"""What a layer costs on each target."""

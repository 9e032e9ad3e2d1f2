"""What the blocks gidl, gate-tunnelling, impact-ionization and subthreshold share."""

"""What every layer needs: errors, safe writing, TOML settings and the shipped files."""

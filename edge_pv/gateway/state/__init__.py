"""What a gateway keeps on disk, and how a station survives a crash."""

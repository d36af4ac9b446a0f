"""From a path to plain bytes: folders, archives, compression, encodings, and telling the format."""

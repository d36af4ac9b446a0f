voters: {key: an example}

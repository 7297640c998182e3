"""The work done beside one radio in streamed timing."""

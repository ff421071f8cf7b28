"""State that outlives a restart in mid-run."""


class Resumable:
    """The attributes that the class annotates are saved in a checkpoint, and restored from it.

    Each is plain data, or another Resumable that the constructor has made. Whatever else the
    object holds must follow from the constructor's arguments.
    """

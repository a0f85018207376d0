built: tuple[str, ...]
supported: tuple[str, ...]
compiler: str

def swap_flush_mode(mode: int) -> int: ...

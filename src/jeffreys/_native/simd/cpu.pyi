built: tuple[str, ...]
supported: tuple[str, ...]
compiler: str

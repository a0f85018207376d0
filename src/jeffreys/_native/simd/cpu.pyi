supported: tuple[str, ...]
compiler: str

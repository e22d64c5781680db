"""What a token can allow. Each right includes those before it."""

RIGHTS = ("read", "upload", "admin")


def up_to(right: str) -> tuple[str, ...]:
    return RIGHTS[: RIGHTS.index(right) + 1]

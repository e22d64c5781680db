"""Putting lines that are linked end to end in order."""


def chains(count: int, links: dict[int, int]) -> list[list[tuple[int, bool]]]:
    """Lines in order along each chain, each with whether it runs backwards. End 2i is line i's start."""
    found, used = [], set()
    free_ends = [end for end in range(2 * count) if end not in links]
    for first in [*free_ends, *range(0, 2 * count, 2)]:  # what is left after the free ends are rings
        chain: list[tuple[int, bool]] = []
        end: int | None = first
        while end is not None and end // 2 not in used:
            used.add(end // 2)
            chain.append((end // 2, end % 2 == 1))
            end = links.get(end ^ 1)
        found += [chain] if chain else []
    return found

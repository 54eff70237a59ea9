"""Everything that is learned about a group's sensors from each other: Selective MUSCLES."""

from state.group.model import GroupModel, Member

__all__ = ["GroupModel", "Member"]

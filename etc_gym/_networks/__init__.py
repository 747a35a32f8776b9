"""Many sensors: the exact cost of local policies, best replies, the lower bound and the controller."""

from etc_gym._networks import local, pair, replies
from etc_gym._networks.controller import Controller
from etc_gym._networks.local import Group
from etc_gym._networks.periodicity import lockstep_contention
from etc_gym._networks.relaxation import Relaxation, relax

__all__ = ["Controller", "Group", "Relaxation", "local", "lockstep_contention", "pair", "relax", "replies"]

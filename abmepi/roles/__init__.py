"""What a model means: who is infected, which transitions are cases and deaths, and which hosts and strains it has.

Every command takes these roles from `roles_of`. What `[roles]` does not declare is derived from the flows and from
the values of the rates. A name only breaks a tie, and a role that is left open is withheld.
"""

from abmepi.roles.infection import Infection
from abmepi.roles.population import check_roles
from abmepi.roles.reading import Host, Roles, roles_of, roles_of_variants
from abmepi.roles.strains import Strain

__all__ = ["Host", "Infection", "Roles", "Strain", "check_roles", "roles_of", "roles_of_variants"]

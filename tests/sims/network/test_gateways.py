from fairbeam.sims.network.gateways import build_gateways
from fairbeam.sims.scenario.loading import load_scenario


def test_real_ground_stations_read(real):
    gateways = build_gateways(load_scenario("europe", {"network.gateway_file": real("ksat_stations.geojson")}).network)
    assert (len(gateways.name), gateways.name[0], gateways.lat_deg[0]) == (36, "Prudhoe Bay", 70.2)

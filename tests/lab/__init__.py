"""Real daemons on a real network, for tests and benchmarks. Nothing here depends on pytest.

    with Lab(folder, Network()) as lab:     # the `netlab` fixture; `lab` is Lab(folder), loopback
        url = lab.origin.add_synthetic("film", duration_s=20)     # or add_encoded, add_folder
        helper = lab.device("helper", uplink_mbps=4)
        viewer = lab.device("viewer", uplink_mbps=None, config={"viewer": {"max_buffer_s": 10}})
        lab.start()                         # all that are not running; waits until they have met
        viewer.play(url)                    # viewers of one URL share it, unless they `play_own`
        viewer.wait_for_state("playing")
        helper.host.cut_uplink()            # in namespaces; `Host` and `Network` have more faults
        viewer.wait_until(lambda status: status["playback"]["stall_s"] > 0)
        {served.client for served in lab.origin.log()} == {helper.host.uplink_address}

In namespaces, devices meet by mDNS and the kernel shapes their links. On loopback they are static
peers, and `uplink.limit_mbps` shapes them.
"""

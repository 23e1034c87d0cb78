//! Queues' counters, and clearing what `show` gives.

use super::rig::{FAR, METRICS, Rig, get, metrics_address, udp, udp_with};
use crate::common::{Run, wait_until};

#[test]
fn clearing_restarts_what_show_gives_and_no_metric() {
    let rig = Rig::start(METRICS);
    let lan = || rig.json("show ports lan")[0].clone();
    (0..3).for_each(|_| drop(rig.pass(&udp(FAR))));
    rig.lose(&udp_with(FAR, 1, 18), "ttl-expired");
    let queue = lan()["rx_queues"][0].clone();
    assert_eq!((&queue["packets"], &queue["bytes"]), (&4.into(), &240.into()));
    assert!(
        rig.text("show ports lan")
            .lines()
            .any(|line| line.starts_with("rx 0") && line.ends_with("240"))
    );
    let wan = rig.json("show ports wan")[0].clone();
    let queues = wan["tx_queues"].as_array().unwrap();
    assert!(queues.iter().map(|it| it["packets"].as_u64().unwrap()).sum::<u64>() >= 3);

    assert!(rig.command("clear counters lam").run().fails(2).contains("choose from lan, wan"));
    rig.text("clear counters lan");
    assert_eq!((&lan()["rx_packets"], &lan()["rx_queues"][0]["bytes"]), (&0.into(), &0.into()));
    assert!(rig.json("show ports wan")[0]["tx_packets"].as_u64() >= Some(3));
    assert_eq!(rig.json("show drops")["dropped"]["ttl-expired"], 1);

    rig.text("clear counters");
    rig.pass(&udp(FAR));
    wait_until("the count", || rig.json("show drops")["forwarded"] == 1);
    assert_eq!(rig.json("show drops")["dropped"], serde_json::json!({}));
    assert_eq!(lan()["rx_packets"], 1);
    assert!(rig.text("show ports").contains("last cleared"));
    let (_, metrics) = get(&metrics_address(&rig.router.log()), "/metrics");
    let core = queue["core"].as_str().unwrap();
    for sample in [
        "catenet_port_rx_packets_total{port=\"lan\"} 5",
        &format!("catenet_queue_rx_packets_total{{port=\"lan\",queue=\"0\",core=\"{core}\"}} 5"),
        "catenet_packets_dropped_total{reason=\"ttl-expired\"} 1",
    ] {
        assert!(metrics.lines().any(|line| line == sample), "no {sample} in\n{metrics}");
    }
}

//! Three sentinels over a primary and its replicas.

use std::io;
use std::net::Ipv4Addr;

use super::{Deployment, endpoint, order, spell};
use crate::machine::Machine;
use crate::wait::{self, require};
use crate::{chance, settings};

pub(super) fn boot(deployment: &mut Deployment) {
    let primary = spell(&endpoint(&deployment.data_nodes[0]));
    let directives = format!(
        "monitor group {primary} 2\ndown-after-milliseconds group 700\nfailover-timeout group 3000"
    );
    for number in 1..=3 {
        let (name, host) = (format!("s{number}"), Ipv4Addr::new(10, 0, 1, number));
        let config = settings::sentinel(&name, &directives);
        deployment.sentinels.push(Machine::boot(name, host, config, &deployment.history));
    }
}

pub(super) fn wait_until_acquainted(deployment: &Deployment) -> io::Result<()> {
    deployment.sentinels.iter().try_for_each(|sentinel| {
        wait::until(|| {
            let info = sentinel.call("INFO sentinel")?;
            require(info.contains("slaves=2,sentinels=3"), || {
                format!("{} knows too few", sentinel.name)
            })
        })
    })
}

pub(super) fn change_roles(deployment: &Deployment) -> io::Result<()> {
    let sentinel = chance::pick(&deployment.sentinels);
    order(sentinel, "SENTINEL FAILOVER group");
    Ok(())
}

pub(super) fn check_agreement(deployment: &Deployment, primary: &Machine) -> io::Result<()> {
    deployment.sentinels.iter().try_for_each(|sentinel| {
        let named = sentinel.call("SENTINEL GET-MASTER-ADDR-BY-NAME group")?;
        require(named == spell(&endpoint(primary)), || {
            format!("{} names {named}, but the primary is {}", sentinel.name, primary.name)
        })
    })
}

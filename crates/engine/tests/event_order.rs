//! Events are handled in order, even from inside a busy script, and nothing follows a shutdown.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use bytes::BytesMut;
use ochre_config::Config;
use ochre_engine::{
    ClientId, Clock, Close, Departure, Engine, Event, Host, Link, Mail, ManualTime, Peer, Status,
};

/// Has one event that arrives while a script is busy.
struct Latecomer(Option<Event>);

impl Host for Latecomer {
    fn reconfigure(&mut self, _: &Config) -> Result<(), ochre_engine::HostError> {
        Ok(())
    }

    fn poll_while_busy(&mut self, events: &mut Vec<Event>) {
        events.extend(self.0.take());
    }

    fn system(&self) -> ochre_system::System {
        ochre_system::os::system()
    }
}

fn connect(id: ClientId) -> (Event, Arc<Link>) {
    let (peer, link) = (Peer { is_local: true, ..Peer::default() }, Arc::<Link>::default());
    (Event::Connected(id, Box::new(peer), link.clone()), link)
}

fn mail(link: &Link) -> Mail {
    let mut mail = Mail::default();
    link.collect(&mut mail, Waker::noop());
    mail
}

#[test]
fn a_departure_does_not_overtake_its_arrival() {
    let (scripter, visitor) = (ClientId(1), ClientId(2));
    let config = Config { busy_reply_threshold: 1, save: Vec::new(), ..Config::default() };
    let commands = Arc::new(ochre_engine::command_table(&Config::default()).unwrap());
    let host = Box::new(Latecomer(Some(Event::Departed(visitor, Departure::Closed))));
    let mut engine = Engine::new(
        config,
        None,
        commands.clone(),
        host,
        Clock::following(ochre_system::os::system()),
    )
    .unwrap();

    let (arrival, link) = connect(scripter);
    engine.handle(&mut vec![arrival]);
    let Mail { batch: Some(mut batch), terms, .. } = mail(&link) else { panic!("not admitted") };
    let mut script = BytesMut::from("EVAL \"for i = 1, 5e7 do end\" 0\r\n");
    batch.fill(&mut script, terms.limits, &commands);

    let (arrival, link) = connect(visitor);
    engine.handle(&mut vec![Event::Batch(scripter, batch), arrival]);
    assert_eq!(mail(&link).status, Status::Closing(Close::Now));
}

#[test]
fn no_background_work_follows_a_shutdown() {
    let (id, time) = (ClientId(1), ManualTime::default());
    let config = Config { save: Vec::new(), ..Config::default() };
    let commands = Arc::new(ochre_engine::command_table(&Config::default()).unwrap());
    let (host, clock) = (Box::new(Latecomer(None)), Clock::manual(Duration::ZERO, time.clone()));
    let mut engine = Engine::new(config, None, commands.clone(), host, clock).unwrap();
    engine.tap_log();

    let (arrival, link) = connect(id);
    engine.handle(&mut vec![arrival]);
    let Mail { batch: Some(mut batch), terms, .. } = mail(&link) else { panic!("not admitted") };
    batch.fill(&mut BytesMut::from("SET k v PX 5\r\nSHUTDOWN\r\n"), terms.limits, &commands);
    engine.handle(&mut vec![Event::Batch(id, batch)]);
    assert!(engine.is_stopped() && !engine.tap_log().is_empty());

    time.advance(Duration::from_secs(1));
    engine.run_due().unwrap();
    assert_eq!(engine.tap_log().escape_ascii().to_string(), "");
}

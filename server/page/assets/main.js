// Shows the report that the document holds, or else runs the live dashboard.

const POLL_MS = 1000;
// History is fetched again once the points added to it since outnumber this, or
// skip more than this share of what the charts span, and for each new trip.
const MAX_ADDED_POINTS = 300;
const MAX_SKIPPED_SHARE = 0.02;

const main = document.getElementById('view');
const signOut = document.getElementById('sign-out');

function showConnection(style, text) {
  const connection = document.getElementById('connection');
  connection.className = style;
  patch(connection, text);
  main.classList.toggle('stale', style === 'lost');
}

// A page's load() asks the server, and returns a function that shows the answer.
class FleetPage {
  constructor(refresh) {
    this.view = new FleetView(refresh);
  }

  async load() {
    const fleet = await ask('fleet', {search: this.view.search.value, condition: this.view.condition});
    return () => this.view.show(fleet);
  }
}

class RigPage {
  constructor(id, refresh) {
    this.id = id;
    this.view = new RigView(refresh);
    this.view.element.prepend(h('a', {href: '#', class: 'back'}, '‹ Fleet'));
  }

  needsHistory({sequence, trip}) {
    if (this.span !== this.view.span || this.added > MAX_ADDED_POINTS) return true;
    if (trip.number !== this.history.at(-1).trip.number) return true;
    const skipped = sequence - this.history.at(-1).sequence - 1;
    return skipped < -1 || skipped > MAX_SKIPPED_SHARE * (this.span || sequence);
  }

  async load() {
    const rig = await ask('rig', {id: this.id});
    const {sequence} = rig.latest;
    if (this.needsHistory(rig.latest)) {
      const {span} = this.view;
      const history = await ask('history', {id: this.id, after: span && Math.max(0, sequence - span)});
      Object.assign(this, {span, added: 0, history: history.filter((p) => p.sequence < sequence)});
    }
    if (this.history.at(-1)?.sequence !== sequence) {
      this.history.push(rig.latest);
      this.added++;
    }
    return () => this.view.show(rig, this.history);
  }
}

// Polls for the page that the address names, while the tab can be seen.
class Dashboard {
  open() {
    const id = new URLSearchParams(location.hash.slice(1)).get('rig');
    const refresh = () => this.refresh();
    this.page?.view.close?.();
    this.page = id === null ? new FleetPage(refresh) : new RigPage(id, refresh);
    signOut.hidden = !token.value;
    main.replaceChildren(h('p', {class: 'faint'}, 'Loading…'));
    this.refresh();
  }

  async refresh() {
    const {page} = this;
    const turn = this.turn = Symbol();
    const [outcome] = await Promise.allSettled([page.load()]);
    if (turn !== this.turn) return;
    if (outcome.status === 'fulfilled') {
      if (!page.view.element.isConnected) main.replaceChildren(page.view.element);
      showConnection('live', 'Live');
      outcome.value();
    } else if (!this.showFailure(outcome.reason)) {
      return;
    }
    setTimeout(() => requestAnimationFrame(() => turn === this.turn && this.refresh()), POLL_MS);
  }

  // Returns whether to keep asking.
  showFailure(error) {
    const isAboutTheRig = this.page instanceof RigPage && [400, 403, 404, 409].includes(error.status);
    if (isAboutTheRig) {
      showConnection('', '');
      if (this.page.view.element.isConnected) main.replaceChildren();
      patch(main, h('a', {href: '#', class: 'back'}, '‹ Fleet'),
        h('p', {class: 'advice fault'}, error.message));
    } else if ([401, 403].includes(error.status)) {
      showConnection('', '');
      main.replaceChildren(signInForm(token.value && error.message, () => this.open()));
      return false;
    } else {
      showConnection('lost', `Not live: ${error.status ? error.message : 'no answer from the server'}`);
    }
    return true;
  }
}

function showReport(report) {
  const view = new RigView();
  main.replaceChildren(view.element);
  showConnection('', 'Report');
  view.show(report, report.history);
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => view.draw());
}

function runDashboard() {
  const dashboard = new Dashboard();
  token.load();
  window.addEventListener('hashchange', () => dashboard.open());
  signOut.addEventListener('click', () => {
    token.keep('');
    dashboard.open();
  });
  dashboard.open();
}

Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
Chart.defaults.font.size = 11;
Chart.defaults.locale = 'en-US';
const report = JSON.parse(document.getElementById('report').textContent);
if (report) showReport(report);
else runDashboard();

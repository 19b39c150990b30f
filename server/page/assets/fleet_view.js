// The fleet's page. The server sorts, filters and counts the rigs.

const CONDITIONS = [
  ['drifted', 'Drifted'], ['faulty', 'Faulty'], ['silent', 'Silent'],
  ['learning', 'Learning'], ['calibrated', 'Calibrated'],
];

function findingsCell({findings, message}) {
  if (!message) return faint('none');
  const codes = new Map(bySeverity(findings).map((finding) => [finding.code, finding.severity]));
  return [[...codes].map(([code, severity]) => h('span', {class: `tag ${severity}`}, code)),
    h('p', {class: 'message'}, message)];
}

function fleetTable(rigs) {
  return table([
    {title: 'Rig', cell: ({id}) => h('a', {href: `#${new URLSearchParams({rig: id})}`}, userText(id))},
    {title: 'State', cell: (rig) => [stateBadge(rig.state), ' ', rig.suspected && suspectedTag()]},
    {title: 'Findings', cell: findingsCell},
    {title: 'Largest drift', cell: (rig) => driftCell(rig, rig.state === 'DRIFTED')},
    {title: 'Last data', cell: (rig) => rig.silent_s === undefined ? faint('unknown') : age(rig.silent_s)},
  ], rigs, (rig) => ({class: rig.condition}));
}

function fleetNote(fleet, isFiltered) {
  if (fleet.rigs.length < fleet.matching) {
    return `The ${fleet.rigs.length} most troubled of ${count(fleet.matching)} rigs. Search to find others.`;
  }
  if (fleet.rigs.length || fleet.warning) return '';
  return isFiltered ? 'No rig matches.' :
    ['No rigs yet. Send one: ', h('code', {}, 'rigcal stream --server ADDR --id RIG INPUT...')];
}

class FleetView {
  // `onFilter` is called when `search.value` or `condition` changes.
  constructor(onFilter) {
    this.condition = '';
    this.search = h('input', {type: 'search', placeholder: 'Search rigs', 'aria-label': 'Search rigs'});
    this.tiles = h('div', {class: 'tiles'});
    this.list = h('div', {id: 'fleet'});
    this.element = h('div', {}, h('h1', {}, 'Fleet'), this.tiles,
      card('Rigs, troubled first', this.search, this.list));
    this.search.addEventListener('input', onFilter);
    onChoice(this.tiles, 'condition', (condition) => {
      this.condition = condition === this.condition ? '' : condition;
      onFilter();
    });
  }

  show(fleet) {
    const {counts} = fleet;
    document.title = `${counts.drifted ? `${counts.drifted} drifted` : 'Fleet'} · rigcal`;
    patch(this.tiles, CONDITIONS.map(([name, label]) => h('button', {'data-condition': name,
      class: counts[name] ? name : 'empty', 'aria-pressed': String(name === this.condition)},
    h('strong', {}, count(counts[name])), label)));
    patch(this.list, fleet.warning && h('p', {class: 'advice warning'}, fleet.warning),
      fleet.rigs.length > 0 && fleetTable(fleet.rigs),
      h('p', {class: 'faint'}, fleetNote(fleet, this.condition || this.search.value)));
  }
}

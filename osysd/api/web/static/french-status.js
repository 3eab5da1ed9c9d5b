// The French of the commonest warnings in the server's status, and of a bus's problems.

export const STATUS = {
  // The journal and the clock
  "cannot store events: {*reason}": "impossible d’enregistrer les événements : {*reason}",
  "the journal's disk has only {#free} MB free, and polling stops when it is full. Make room, or lower retention_days": "Il ne reste que {#free} Mo sur le disque du journal, et l’interrogation s’arrête quand il est plein. Libérez de la place, ou réduisez retention_days.",
  "the journal is being converted to a smaller format: {#percent}% done": "Le journal est en cours de conversion vers un format plus compact : {#percent} % effectués.",
  "events are flagged bad_server_time, and no device's clock is set: {+problem}": "Les événements sont marqués « heure serveur douteuse », et aucun appareil n’est mis à l’heure : {+problem}",
  "the server's clock shows {time}, which cannot be right. Set it": "l’horloge du serveur indique {time}, ce qui est impossible. Réglez-la.",
  "the server's clock shows {time}, {#days} days {+way} the last time that osysd trusted. Set it, or if it is right, say so with: accept-clock": "l’horloge du serveur indique {time}, soit {#days} jours {+way} la dernière heure jugée fiable. Réglez-la ou, si elle est juste, confirmez-la par accept-clock.",
  "ahead of": "d’avance sur",
  "behind": "de retard sur",
  "retention is held back until the server's clock is set, or accepted with: accept-clock": "La purge est suspendue tant que l’horloge du serveur n’est pas réglée, ou confirmée par accept-clock.",
  "retention is held back by {#days} days, during which the clock says that osysd was stopped. If the clock is right, count them with: accept-clock": "La purge est retardée de {#days} jours, pendant lesquels osysd était arrêté d’après l’horloge. Si elle est juste, faites-les compter par accept-clock.",
  "consumer {name} holds back retention: it is {#lag} events behind and was last seen {seen}. If it is abandoned, remove it with: forget {again}": "Le consommateur {name} bloque la purge : il a {#lag} événements de retard (dernière activité : {seen}). S’il ne sert plus, supprimez-le par forget {again}",

  // The configuration
  "{+cause}, so UTC is used; set timezone under [server], as in timezone = \"Europe/Paris\"": "{+cause} : UTC est utilisé. Réglez timezone sous [server], par exemple timezone = \"Europe/Paris\".",
  "the machine's time zone cannot be found": "Le fuseau horaire de la machine est introuvable",
  "client.{name}: a token under {#count} characters is weak": "client.{name} : un jeton de moins de {#count} caractères est trop faible.",
  "bus.{name} is NOT served, because the plugin {plugin} was not loaded": "bus.{name} n’est PAS en service, car l’extension {plugin} n’a pas été chargée.",
  "bus.{name}: with no allow, any host can pose as its serial server": "bus.{name} : sans allow, n’importe quelle machine peut se faire passer pour son serveur de ports série.",
  "bus.{name}: {port} can swap with another USB adapter at a restart or when replugged; use {+stable}": "bus.{name} : {port} peut être interverti avec un autre adaptateur USB à un redémarrage ou à un rebranchement. Utilisez {+stable}",
  "its name in {folder}/by-id, which shows once it is plugged in": "son nom dans {folder}/by-id, qui apparaît une fois l’adaptateur branché.",
  "bus.{name}: sampling can take {#load}% of the line, at up to {#time} ms a reading, so samples may be merged; every = {#every} would fit": "bus.{name} : les mesures peuvent occuper {#load} % de la ligne, à raison de {#time} ms chacune au plus, et certaines risquent d’être sautées. every = {#every} conviendrait.",
  "bus.{name}: feeding watchdogs takes {#load}% of the line; lengthen them": "bus.{name} : le réarmement des chiens de garde occupe {#load} % de la ligne. Allongez leur délai.",

  // Devices and sinks
  "device {name} does not repeat its last frame as confirmed polling needs, so it is polled the plain way: a reply that vanishes whole is lost with no warning": "L’appareil {name} ne répète pas sa dernière trame, comme l’exige l’interrogation confirmée. Il est donc interrogé sans confirmation : une réponse qui disparaît en entier est perdue sans avertissement.",
  "sink {name}: {+problem}": "Base {name} : {+problem}",
  "the database refused {#count} events. They are in {table}_set_aside": "la base a refusé {#count} événements. Ils sont dans {table}_set_aside.",

  // Links
  "{port} is absent: is the adapter plugged in?": "{port} est absent : l’adaptateur est-il branché ?",
  "{port} is held by another program": "{port} est occupé par un autre programme.",
  "{port} is not permitted to this user: add the user to the dialout group": "{port} est interdit à cet utilisateur : ajoutez-le au groupe dialout.",
  "{port} cannot be opened as a serial port: {*reason}": "{port} ne peut pas être ouvert comme port série : {*reason}",
  "{port} refuses its settings: {*reason}": "{port} refuse ses réglages : {*reason}",
  "{port} was unplugged": "{port} a été débranché.",
  "{*link} closed the connection": "{*link} a fermé la connexion.",
  "{*link} sent nothing for {#seconds} s": "{*link} n’a rien envoyé pendant {#seconds} s.",
  "{url} cannot be reached: {*reason}": "{url} est injoignable : {*reason}",
  "{url} hung up at once: {+said}": "{url} a raccroché aussitôt : {+said}",
  "is its port in use?": "son port est-il déjà utilisé ?",
  "{url} speaks telnet, which alters bytes: use {better}, or set it to raw TCP": "{url} parle telnet, ce qui altère les octets : utilisez {better}, ou réglez-le en TCP brut.",
  "waiting for the serial server to connect": "En attente de la connexion du serveur de ports série.",
  "no serial server has connected to {address}": "Aucun serveur de ports série ne s’est connecté à {address}.",
  "cannot listen on {address}: {*reason}": "Impossible d’écouter sur {address} : {*reason}",
};

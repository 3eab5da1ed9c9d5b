from twisted.application.service import ServiceMaker

osysd = ServiceMaker("osysd", "osysd.plugin", "Put serial shop-floor devices on the network.", "osysd")
